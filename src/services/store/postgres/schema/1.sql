create table samovar_records (
    key text collate "C" primary key,
    value text not null
);

create table samovar_leases (
    name text primary key,
    token bigint not null default 0,
    until timestamptz not null default now()
);
create sequence samovar_tokens;

-- A file is its parts in order. Only a log has more than one.
create table samovar_files (
    path text collate "C" not null,
    part bigserial,
    content bytea not null,
    written timestamptz not null default now(),
    primary key (path, part)
);

-- Plain arrays, so that pgvector can come and go.
create table samovar_vectors (
    "group" bigint not null,
    id bigint not null,
    stamp text not null,
    numbers real[] not null,
    primary key ("group", id)
);

-- A whole change in one statement, so that a node that freezes holds no lock.
create function samovar_commit(
    fence_name text, fence_token bigint, expect_key text, expected text,
    keys text[], puts text[], adds bigint[], notice text
) returns text language plpgsql as $$
begin
    if fence_name is not null then
        perform from samovar_leases where name = fence_name and token = fence_token for share;
        if not found then return 'fenced'; end if;
    end if;
    if expect_key is not null then
        -- There may be no row to lock yet.
        perform pg_advisory_xact_lock(hashtextextended(expect_key, 0));
        if (select value from samovar_records where key = expect_key) is distinct from expected then
            return 'changed';
        end if;
    end if;
    for i in 1 .. cardinality(keys) loop
        if puts[i] is not null then
            insert into samovar_records values (keys[i], puts[i])
            on conflict (key) do update set value = excluded.value;
        elsif adds[i] is not null then
            insert into samovar_records as record values (keys[i], adds[i]::text)
            on conflict (key) do update set value = (record.value::numeric + adds[i])::text;
        else
            delete from samovar_records where key = keys[i];
        end if;
    end loop;
    if notice is not null then perform pg_notify('samovar', notice); end if;
    return 'done';
end $$;
