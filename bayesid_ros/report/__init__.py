"""Estimates in, one self-contained page out. Only `page` and the plots need Matplotlib."""
