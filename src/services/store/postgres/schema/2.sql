-- Format 2 adds the records of side jobs, which need no new table.
select 1;
