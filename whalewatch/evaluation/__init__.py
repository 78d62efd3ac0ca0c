"""Judging estimators against exact counts: runs, experiments, rivals, sizing and audit."""
