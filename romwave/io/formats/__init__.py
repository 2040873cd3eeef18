"""One module a format. Each turns bytes into arrays and labels, and gives them no meaning."""
