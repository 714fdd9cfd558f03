"""Waveforms, bank files, and banks prepared for the scan."""
