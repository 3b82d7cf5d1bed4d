"""Checks webhook requests on standard input with the Standard Webhooks and CloudEvents libraries."""

import json
import sys

from cloudevents.core.formats.json import JSONFormat
from standardwebhooks import Webhook

for line in sys.stdin:
    request = json.loads(line)
    body = Webhook(request["secret"]).verify(request["body"].encode(), request["headers"])
    if request["headers"]["content-type"] == "application/cloudevents-batch+json":
        for item in body:
            print(JSONFormat().read(None, json.dumps(item)).get_type())
    else:
        print(body["event_type"])
