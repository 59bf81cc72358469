"""The SOAP 1.1 faces: IRPDL search, its SDDI registry, and InterNeuro. They need the soap extra."""
