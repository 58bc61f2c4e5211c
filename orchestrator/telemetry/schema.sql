-- The run store, format 2. Tables with an id only ever grow, so a cursor on the id misses nothing.
-- time_ns is Unix time: the run's start plus the time since, so a step of the wall clock does not move it.

CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);  -- values are JSON; `run` is the run's name

CREATE TABLE cells (
    cell INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    agent TEXT NOT NULL,
    radio TEXT NOT NULL,  -- `emulated`, or the kind of real radio
    x_m REAL, y_m REAL, azimuth_deg REAL
);

CREATE TABLE slices (slice INTEGER PRIMARY KEY, name TEXT NOT NULL, share REAL NOT NULL);

-- One cell over one interval. Rates, RBs and powers are means over its TTIs; NULL is "not known".
CREATE TABLE samples (
    id INTEGER PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    cell INTEGER NOT NULL,
    tti INTEGER NOT NULL,  -- the first TTI after the interval
    ttis INTEGER NOT NULL,
    request_rbs REAL, mask_rbs REAL, used_rbs REAL,
    offered_mbps REAL, carried_mbps REAL, dropped_mbps REAL,
    backlog_kbit REAL,
    queue_delay_ms REAL,
    sinr_db REAL,
    blocks INTEGER, failed_blocks INTEGER,
    power_w REAL, rb_power_w REAL,  -- modelled: P_base + ρ·n, and ρ·n alone
    mask_violations INTEGER NOT NULL,
    overflow_rbs REAL  -- the part of used_rbs that was outside the mask, as a plan allowed
);

-- One UE over a second or more. Rates and RBs are means over the TTIs for which it was there.
CREATE TABLE ue_samples (
    id INTEGER PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    cell INTEGER NOT NULL,
    rnti INTEGER NOT NULL,
    slice INTEGER,  -- NULL for a UE that is in none
    tti INTEGER NOT NULL,
    ttis INTEGER NOT NULL,
    offered_mbps REAL, carried_mbps REAL, used_rbs REAL,
    packets INTEGER,  -- delivered
    packet_delay_ms REAL  -- their mean
);

-- The packets that one cell delivered over a second or more, and their delays.
CREATE TABLE packet_delays (
    id INTEGER PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    cell INTEGER NOT NULL,
    tti INTEGER NOT NULL,
    ttis INTEGER NOT NULL,
    packets INTEGER NOT NULL,
    mean_ms REAL NOT NULL, p50_ms REAL NOT NULL, p95_ms REAL NOT NULL, p99_ms REAL NOT NULL, max_ms REAL NOT NULL
);

-- How many packets had this delay, to four digits, after the warm-up. The slice is -1 for none.
CREATE TABLE delay_counts (
    slice INTEGER NOT NULL,
    delay_us INTEGER NOT NULL,
    packets INTEGER NOT NULL,
    PRIMARY KEY (slice, delay_us)
);

-- Further figures of one cell over one interval, from a controller's part of the radio.
CREATE TABLE measures (
    id INTEGER PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    cell INTEGER NOT NULL,
    tti INTEGER NOT NULL,
    ttis INTEGER NOT NULL,
    source TEXT NOT NULL,  -- such as `uplink`
    figures TEXT NOT NULL  -- a JSON object of numbers, each a mean over the interval
);

-- One cell's measured power over one interval.
CREATE TABLE meters (
    id INTEGER PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    cell INTEGER NOT NULL,
    tti INTEGER NOT NULL,
    ttis INTEGER NOT NULL,
    source TEXT NOT NULL,  -- `rapl` or `scpi`
    power_w REAL NOT NULL
);

-- How often a UE had this mean SINR over an interval in which it was served, after the warm-up.
CREATE TABLE sinr (tenth_db INTEGER PRIMARY KEY, count INTEGER NOT NULL);

-- One period of one controller, as the orchestrator saw it.
CREATE TABLE decisions (
    id INTEGER PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    controller TEXT NOT NULL,
    period INTEGER NOT NULL,
    fallback TEXT,  -- NULL, or why the controller's own answer was not sent
    solve_us REAL,
    metrics TEXT NOT NULL,  -- a JSON object of numbers
    masks BLOB  -- [cell, rb] bits, each cell padded to whole bytes, RB 0 in the highest bit
);
CREATE INDEX decisions_by_period ON decisions (period);

-- One period of one controller, as one agent saw it.
CREATE TABLE latencies (
    id INTEGER PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    controller TEXT NOT NULL,
    period INTEGER NOT NULL,
    agent TEXT NOT NULL,
    outcome TEXT NOT NULL,  -- applied, held, superseded, late, skipped, refused or lost
    effect_tti INTEGER,
    loop_us REAL, actuation_us REAL,
    wait_us REAL, solve_us REAL, send_us REAL,
    effect_delay_ttis INTEGER  -- from the TTI of the closing report to effect_tti, so 1 is the very next TTI
);

-- Running totals per agent, such as reports_received and overruns.
CREATE TABLE counters (agent TEXT NOT NULL, name TEXT NOT NULL, value INTEGER NOT NULL, PRIMARY KEY (agent, name));

-- One of the run's processes on the orchestrator's host, about once a second. cpu_s counts from its start.
CREATE TABLE resources (
    id INTEGER PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    process TEXT NOT NULL,
    pid INTEGER NOT NULL,
    cpu_s REAL NOT NULL, memory_mb REAL NOT NULL, descriptors INTEGER NOT NULL, threads INTEGER NOT NULL
);

CREATE TABLE events (id INTEGER PRIMARY KEY, time_ns INTEGER NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL, detail TEXT NOT NULL);

-- Sums over the rows so far, so that a summary need only read the rest. Without it, a summary reads them all.
CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 1), tally BLOB NOT NULL);

-- How far each table has been sent to each InfluxDB target.
CREATE TABLE cursors (
    target TEXT NOT NULL,
    source TEXT NOT NULL,
    last_id INTEGER NOT NULL,
    written INTEGER NOT NULL,
    rejected INTEGER NOT NULL,
    PRIMARY KEY (target, source)
);
