"""The flowgraphs that come with Loopwave, and the data they use."""
