"""The MuData contract: field names, building modalities, finding columns, aligning cells, storing results."""
