-- A | can now start a stage, and ~"…" is a regular expression. In a query that was stored before,
-- both were plain text. This puts them in quotes, so that each query keeps its meaning.

SET LOCAL standard_conforming_strings = on;

CREATE FUNCTION auditty.quote_new_syntax(query text) RETURNS text LANGUAGE plpgsql AS $body$
DECLARE
    result text := '';
    rest text := query;
    token text;
    after_quote boolean := false;
BEGIN
    WHILE rest <> '' LOOP
        -- A JSON string, a quotation, a run of pipes, a run of ordinary text, or one character.
        token := substring(rest FROM '^(?:[$]"(?:[^"\\]|\\.)*"|"(?:[^"]|"")*"|[|]+|[^$"|~]+|.)');
        rest := substr(rest, length(token) + 1);
        IF token = '|' AND (result ~ '(^|\s)$' OR rest ~ '^(\s|$|[A-Za-z_-]+(\s|$|[|(]))') THEN
            -- Next to another quotation, "|" would run into it; a JSON string does not.
            token := CASE WHEN after_quote OR result ~ '[$]$' OR rest ~ '^"' THEN '$"|"' ELSE '"|"' END;
        ELSIF token = '~' AND result ~ '[:,]$' AND rest ~ '^[$]?"' THEN
            rest := regexp_replace(rest, '"', '"~');
            token := '';
        END IF;
        after_quote := token ~ '"$';
        result := result || token;
    END LOOP;
    RETURN result;
END
$body$;

-- Does that to the JSON string that follows `prefix` in a JSON text. PostgreSQL's own JSON cannot
-- hold a \u0000, so only quotes, backslashes and white space are unescaped, and the rest is kept.
CREATE FUNCTION auditty.quote_new_syntax_after(prefix text, document text) RETURNS text LANGUAGE plpgsql AS $body$
DECLARE
    start integer := nullif(strpos(document, prefix || '"'), 0) + length(prefix) + 1;
    escaped text := substring(substr(document, start) FROM '^(?:[^"\\]|\\.)*');
    query text := escaped;
    -- JSON has no raw control characters, so two can stand in for the backslashes.
    backslash text := chr(1);
    other_escape text := chr(2);
BEGIN
    IF escaped IS NULL THEN
        RETURN document;
    END IF;
    query := replace(replace(query, '\\', backslash), '\"', '"');
    query := replace(replace(replace(query, '\n', chr(10)), '\t', chr(9)), '\r', chr(13));
    query := auditty.quote_new_syntax(translate(query, '\' || backslash, other_escape || '\'));
    query := replace(replace(query, '\', '\\'), '"', '\"');
    query := replace(replace(replace(query, chr(10), '\n'), chr(9), '\t'), chr(13), '\r');
    RETURN overlay(document PLACING replace(query, other_escape, '\') FROM start FOR length(escaped));
END
$body$;

UPDATE auditty.saved_queries SET query = auditty.quote_new_syntax(query) WHERE query ~ '[|~]';
UPDATE auditty.policies SET value = auditty.quote_new_syntax_after('[', value)
    WHERE key = 'flagged' AND value ~ '[|~]';
UPDATE auditty.endpoints SET settings = auditty.quote_new_syntax_after('"filter":', settings)
    WHERE settings ~ '[|~]';
UPDATE auditty.rules SET content = auditty.quote_new_syntax_after('"query":', content) WHERE content ~ '[|~]';
UPDATE auditty.alerts SET content = auditty.quote_new_syntax_after('"query":', content) WHERE content ~ '[|~]';

DROP FUNCTION auditty.quote_new_syntax_after, auditty.quote_new_syntax;
