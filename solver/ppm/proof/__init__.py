"""Adding up a flow, proving what it claims, and writing it down."""
