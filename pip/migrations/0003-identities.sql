CREATE TABLE identities (
    tenant TEXT NOT NULL REFERENCES tenants (name) ON DELETE CASCADE,
    id TEXT NOT NULL,
    -- These three repeat the record, for listing.
    subject TEXT COLLATE "C" NOT NULL,
    state TEXT NOT NULL,
    awaits_approval BIGINT NOT NULL,
    -- JSON.
    record TEXT NOT NULL,
    PRIMARY KEY (tenant, id)
);
-- The condition always holds. It keeps PostgreSQL from taking this index to find an id, as it does for a tenant that it
-- believes to be empty.
CREATE INDEX identities_by_subject ON identities (tenant, subject, id) WHERE subject >= '';

-- What an identity is or was found by. A row only points at a candidate, and is never removed.
CREATE TABLE identity_keys (
    tenant TEXT NOT NULL REFERENCES tenants (name) ON DELETE CASCADE,
    -- A field's name, with its value in lower case; or `/` and a directory's name, with its key.
    kind TEXT NOT NULL,
    value TEXT COLLATE "C" NOT NULL,
    id TEXT NOT NULL,
    PRIMARY KEY (tenant, kind, value, id)
);

CREATE TABLE syncs (
    tenant TEXT NOT NULL REFERENCES tenants (name) ON DELETE CASCADE,
    directory TEXT NOT NULL,
    -- JSON.
    state TEXT NOT NULL,
    PRIMARY KEY (tenant, directory)
);

-- What SCIM clients have sent.
CREATE TABLE scim_resources (
    tenant TEXT NOT NULL REFERENCES tenants (name) ON DELETE CASCADE,
    directory TEXT NOT NULL,
    -- `User` or `Group`.
    kind TEXT NOT NULL,
    id TEXT COLLATE "C" NOT NULL,
    -- Its userName or displayName, in lower case.
    name TEXT NOT NULL,
    external_id TEXT NOT NULL,
    created BIGINT NOT NULL,
    modified BIGINT NOT NULL,
    -- JSON, without a group's members.
    document TEXT NOT NULL,
    PRIMARY KEY (tenant, directory, kind, id)
);
CREATE UNIQUE INDEX scim_by_name ON scim_resources (tenant, directory, kind, name);
CREATE INDEX scim_by_external_id ON scim_resources (tenant, directory, kind, external_id);
CREATE INDEX scim_in_order ON scim_resources (tenant, directory, kind, created, id);

CREATE TABLE scim_members (
    tenant TEXT NOT NULL REFERENCES tenants (name) ON DELETE CASCADE,
    directory TEXT NOT NULL,
    group_id TEXT NOT NULL,
    member TEXT COLLATE "C" NOT NULL,
    -- JSON, as it was sent.
    entry TEXT NOT NULL,
    PRIMARY KEY (tenant, directory, group_id, member)
);
CREATE INDEX scim_members_by_member ON scim_members (tenant, directory, member);

-- What the installations that share this store sign with.
CREATE TABLE signing_keys (name TEXT PRIMARY KEY, secret TEXT NOT NULL);
