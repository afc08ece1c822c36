"""Pictures to .qpass bytes and back. docs/format.md specifies the bytes."""
