"""Peers that are libraries, each wrapped as a program so that it is measured like one."""
