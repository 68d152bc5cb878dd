DELETE FROM asset_event_tags WHERE event_id IN (SELECT id FROM event_logs WHERE run_id = :run);
DELETE FROM asset_check_executions WHERE run_id = :run;
DELETE FROM event_logs WHERE run_id = :run AND (
    dagster_event_type IS NOT 'ASSET_MATERIALIZATION' OR asset_key IS NULL OR EXISTS (
        SELECT 1 FROM event_logs AS later
        WHERE later.asset_key = event_logs.asset_key AND later.dagster_event_type = 'ASSET_MATERIALIZATION'
            AND later.partition IS event_logs.partition AND later.id > event_logs.id
    )
);
