"""BAM decoding and read counting. Knows nothing of AnnData."""
