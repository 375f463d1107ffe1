"""Reading and writing files. Parsing happens here, once; the rest of the package sees only checked objects."""
