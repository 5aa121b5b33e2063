"""Tests of whether the device obeys the model."""
