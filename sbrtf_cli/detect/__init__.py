"""The detect stage: store → grid → detector → events → run folder."""
