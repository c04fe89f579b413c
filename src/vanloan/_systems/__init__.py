"""Other libraries' systems, in and out. Each library is imported only once it is needed."""
