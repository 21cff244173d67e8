"""Fuzzes dsarc's parsers and decoders under AddressSanitizer and UBSan: see docs/security.md."""
