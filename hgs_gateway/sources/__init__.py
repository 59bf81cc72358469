"""Where records come from. Sources answer a `Query` and know nothing of HTTP."""
