"""The one reader of users' text files and tables. Knows nothing of AnnData."""
