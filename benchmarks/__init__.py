"""The gateway against pycsw and stac-fastapi-pgstac, in one run on one machine."""
