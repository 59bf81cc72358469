"""Make a drop-in site for Apache: static pages, a CGI script, and the lines that serve them."""
