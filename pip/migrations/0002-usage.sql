-- Times are in milliseconds since 1970, and 0 stands for none.

-- One tenant's use of one meter in one period. Whoever changes the rows below it locks it.
CREATE TABLE ledgers (
    tenant TEXT NOT NULL REFERENCES tenants (name) ON DELETE CASCADE,
    meter TEXT NOT NULL,
    -- The period's start; 0 for a reported level, and -1 for streams.
    period BIGINT NOT NULL,
    ends BIGINT NOT NULL,
    used BIGINT NOT NULL,
    -- Leased, and not known to be spent.
    held BIGINT NOT NULL,
    -- JSON: what the last evaluation found.
    notes TEXT NOT NULL,
    PRIMARY KEY (tenant, meter, period)
);
CREATE INDEX ledgers_by_end ON ledgers (ends);

CREATE TABLE accounts (
    tenant TEXT NOT NULL,
    meter TEXT NOT NULL,
    period BIGINT NOT NULL,
    subject TEXT COLLATE "C" NOT NULL,
    used BIGINT NOT NULL,
    held BIGINT NOT NULL,
    -- JSON: as they were last seen.
    roles TEXT NOT NULL,
    over_since BIGINT NOT NULL,
    reported BIGINT NOT NULL,
    PRIMARY KEY (tenant, meter, period, subject),
    FOREIGN KEY (tenant, meter, period) REFERENCES ledgers (tenant, meter, period) ON DELETE CASCADE
);

-- The sidecars and PDPs that lease, each with its last call.
CREATE TABLE holders (
    tenant TEXT NOT NULL,
    meter TEXT NOT NULL,
    period BIGINT NOT NULL,
    holder TEXT NOT NULL,
    sequence BIGINT NOT NULL,
    -- JSON.
    grants TEXT NOT NULL,
    held BIGINT NOT NULL,
    seen BIGINT NOT NULL,
    PRIMARY KEY (tenant, meter, period, holder),
    FOREIGN KEY (tenant, meter, period) REFERENCES ledgers (tenant, meter, period) ON DELETE CASCADE
);
CREATE INDEX holders_by_period ON holders (period);

CREATE TABLE leases (
    tenant TEXT NOT NULL,
    meter TEXT NOT NULL,
    period BIGINT NOT NULL,
    holder TEXT NOT NULL,
    subject TEXT COLLATE "C" NOT NULL,
    held BIGINT NOT NULL,
    -- The holder's open streams.
    streams BIGINT NOT NULL,
    PRIMARY KEY (tenant, meter, period, holder, subject),
    FOREIGN KEY (tenant, meter, period, holder) REFERENCES holders (tenant, meter, period, holder) ON DELETE CASCADE
);

-- Each stays locked until its taker commits, so numbers appear in order and without gaps.
CREATE TABLE counters (name TEXT PRIMARY KEY, value BIGINT NOT NULL);
INSERT INTO counters (name, value) VALUES ('changes', 0), ('outbox', 0);

-- What watchers are told. The newest row is always kept.
CREATE TABLE changes (
    sequence BIGINT PRIMARY KEY,
    -- JSON.
    topics TEXT NOT NULL
);
INSERT INTO changes (sequence, topics) VALUES (0, '[]');

-- What is still to be sent to other systems.
CREATE TABLE outbox (
    sequence BIGINT PRIMARY KEY,
    tenant TEXT NOT NULL REFERENCES tenants (name) ON DELETE CASCADE,
    -- KIND/NAME of the object that says where to.
    target TEXT NOT NULL,
    -- The messages of one target and one thread go in order.
    thread TEXT NOT NULL,
    payload TEXT NOT NULL,
    attempts BIGINT NOT NULL,
    due BIGINT NOT NULL,
    error TEXT NOT NULL
);
CREATE INDEX outbox_by_thread ON outbox (tenant, target, thread, sequence);
CREATE INDEX outbox_by_due ON outbox (tenant, target, due, sequence);

-- Work that one replica does at a time.
CREATE TABLE jobs (name TEXT PRIMARY KEY, holder TEXT NOT NULL, ends BIGINT NOT NULL);

CREATE TABLE audit (
    tenant TEXT NOT NULL REFERENCES tenants (name) ON DELETE CASCADE,
    sequence BIGINT NOT NULL,
    time BIGINT NOT NULL,
    -- The subject that it is about, if that is one of this tenant's.
    subject TEXT NOT NULL,
    -- A decision's id and who asked for the record; otherwise empty.
    decision TEXT NOT NULL,
    -- JSON, byte for byte as it was hashed.
    record TEXT NOT NULL,
    -- SHA-256, in hexadecimal, of the hash before it and the record.
    hash TEXT NOT NULL,
    PRIMARY KEY (tenant, sequence)
);
CREATE INDEX audit_by_subject ON audit (tenant, subject, sequence);
CREATE INDEX audit_by_decision ON audit (tenant, decision, time) WHERE decision <> '';
CREATE INDEX audit_by_time ON audit (tenant, time);
