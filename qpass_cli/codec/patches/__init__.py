"""The patches layout: a lapped block transform, part of whose basis is learned by the QSVD."""
