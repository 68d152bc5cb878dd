-- The plans for ranges of an asset's partitions whose run has not materialized it, oldest first.
SELECT id, run_id, event
FROM event_logs AS plan
WHERE asset_key = ?1 AND dagster_event_type = 'ASSET_MATERIALIZATION_PLANNED' AND partition IS NULL AND id > ?2
    AND NOT EXISTS (
        SELECT 1 FROM event_logs AS done INDEXED BY idx_events_by_run_id
        WHERE done.run_id = plan.run_id AND done.asset_key = ?1 AND done.dagster_event_type = 'ASSET_MATERIALIZATION'
    )
ORDER BY id
