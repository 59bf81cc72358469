"""The faces of the gateway. Handlers take and return plain values, and know no framework or SQL."""
