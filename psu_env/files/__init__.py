"""Reading and writing files. Parsing happens here, once; the rest sees only checked objects."""
