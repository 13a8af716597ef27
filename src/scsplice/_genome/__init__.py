"""Annotation, exon parts and events. Knows nothing of AnnData."""
