"""The journal's tables, and the steps from one version of them to the next."""

SCHEMA_VERSION = 2  # a network's; one detector's journal stays at version 1

# For each series: what a row holds, and the column of `stream` that has its last number, which
# outlasts the rows. SQLite itself keeps that of the warnings.
SERIES = {
    "events": (":seq, :gps_ns, :verdict, :written, :message", "last_seq"),
    "candidates": (":seq, :gps_ns, :written, :message, :evidence", "last_candidate_seq"),
    "warnings": (":seq, :written, :message", None),
}

APPLICATION_ID = 0x43535631
SCHEMA = f"""
BEGIN;
CREATE TABLE stream (id TEXT NOT NULL, ifo TEXT NOT NULL, last_seq INTEGER NOT NULL);
CREATE TABLE runs (started REAL NOT NULL, version TEXT NOT NULL, settings TEXT NOT NULL);
CREATE TABLE events (
    seq INTEGER PRIMARY KEY,
    gps_ns INTEGER NOT NULL,
    verdict TEXT NOT NULL,
    written REAL NOT NULL,
    message TEXT NOT NULL
);
CREATE INDEX events_by_time ON events (gps_ns);
CREATE INDEX events_by_age ON events (written);
CREATE TABLE spans (
    kind TEXT NOT NULL,
    cause TEXT NOT NULL,
    start_ns INTEGER NOT NULL,
    end_ns INTEGER NOT NULL,
    written REAL NOT NULL
);
CREATE INDEX spans_by_end ON spans (end_ns);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
"""
TO_VERSION_2 = """
BEGIN;
ALTER TABLE stream ADD COLUMN last_candidate_seq INTEGER NOT NULL DEFAULT 0;
ALTER TABLE spans ADD COLUMN ifo TEXT NOT NULL DEFAULT '';
UPDATE spans SET ifo = (SELECT ifo FROM stream);
CREATE TABLE candidates (
    seq INTEGER PRIMARY KEY,
    gps_ns INTEGER NOT NULL,
    written REAL NOT NULL,
    message TEXT NOT NULL,
    evidence BLOB NOT NULL
);
CREATE INDEX candidates_by_age ON candidates (written);
PRAGMA user_version = 2;
"""
# In either version. A release that does not know these tables is not disturbed by them.
DOSSIERS_TABLE = """
CREATE TABLE IF NOT EXISTS dossiers (
    series TEXT NOT NULL,
    seq INTEGER NOT NULL,
    written REAL NOT NULL,
    content BLOB NOT NULL,
    PRIMARY KEY (series, seq)
)
"""
WARNING_EVIDENCE_TABLE = """
CREATE TABLE IF NOT EXISTS warning_evidence (
    seq INTEGER PRIMARY KEY,
    written REAL NOT NULL,
    evidence BLOB NOT NULL
)
"""
WARNINGS_TABLE = """
CREATE TABLE IF NOT EXISTS warnings (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    written REAL NOT NULL,
    message TEXT NOT NULL
)
"""
