-- The token with this hash, once for each organisation where it may work, its own first.
--
-- A server asks this for every request, and planning the joins takes several times as long as running them.
-- So it is a function, whose plan is kept.
CREATE FUNCTION auditty.find_token(wanted bytea)
RETURNS TABLE (content text, org text, email text, role text, hosts text[])
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY
    SELECT token.content, target.slug, coalesce(member.email, ''), coalesce(member.role, ''), coalesce(member.hosts, '{}')
    FROM auditty.tokens token
    JOIN auditty.orgs home ON home.id = token.org_id AND home.removed_at IS NULL
    LEFT JOIN auditty.members member ON member.email = token.email
    JOIN auditty.orgs target ON target.id = coalesce(member.org_id, home.id)
                            AND target.account = home.account AND target.removed_at IS NULL
    WHERE token.hash = wanted ORDER BY target.id <> home.id, target.slug;
END $$;
