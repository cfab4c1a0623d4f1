"""Services that every layer shares: argument checks, limits, compilation, threads and file output."""
