"""One reader for each format of network file. Converters' output is mended here, and what was assumed is said."""
