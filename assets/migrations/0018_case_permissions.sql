-- Every role gains permissions for cases and reviews. A token can manage only the users whose role
-- it covers, so one with `org.manage` gains the new permissions of each role that it covered.
-- Other tokens with a fixed list keep it.

UPDATE auditty.tokens
SET content = jsonb_set(content::jsonb, '{permissions}', (content::jsonb -> 'permissions') || (
    SELECT coalesce(jsonb_agg(gained), '[]')
    FROM (VALUES
        ('{cases.view,reviews.view}'::text[], '{audit_logs.view,monitoring.view}'::text[]),
        ('{cases.write,reviews.sign}', '{audit_logs.view,monitoring.view,audit_logs.export,session_recordings.view}'),
        ('{reviews.manage}', '{audit_logs.view,monitoring.view,audit_logs.export,session_recordings.view,
            audit_logs.write,session_recordings.write,monitoring.manage,audit_logs.purge}')
    ) roles (gains, had), unnest(gains) gained
    WHERE content::jsonb -> 'permissions' ?& had
))::text
WHERE content::jsonb -> 'permissions' ? 'org.manage';
