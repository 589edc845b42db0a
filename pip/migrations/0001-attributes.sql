-- A tenant has a row from its first write until it is purged. Writers lock it, and so take turns.
CREATE TABLE tenants (
    name TEXT PRIMARY KEY,
    -- Milliseconds since 1970.
    since BIGINT NOT NULL
);

CREATE TABLE attributes (
    tenant TEXT NOT NULL REFERENCES tenants (name) ON DELETE CASCADE,
    -- `subject`, or `resource:` and its type.
    kind TEXT NOT NULL,
    id TEXT COLLATE "C" NOT NULL,
    -- A tenant's own begin with `custom.`.
    name TEXT NOT NULL,
    -- JSON.
    value TEXT NOT NULL,
    -- `Provider` or `Tenant`.
    writer TEXT NOT NULL,
    PRIMARY KEY (tenant, kind, id, name)
);
