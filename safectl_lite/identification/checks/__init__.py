"""One kind of finding a file. Each reads the log and the fit, and changes neither."""
