"""Exit with 0 if the service on this machine is healthy. Usage: health.py PORT."""

import http.client
import os
import sys

token = os.environ.get("RAMPWATCH_TOKEN")
connection = http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]), timeout=8)
try:
    connection.request("GET", "/healthz", headers={"Authorization": f"Bearer {token}"} if token else {})
    response = connection.getresponse()
    print(response.read().decode(errors="replace"))
except (OSError, http.client.HTTPException) as error:
    sys.exit(f"no answer on port {sys.argv[1]}: {error}")
sys.exit(0 if response.status == 200 else 1)
