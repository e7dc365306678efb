"""The finish for everything else: a network simplex that prices links in whole passes."""
