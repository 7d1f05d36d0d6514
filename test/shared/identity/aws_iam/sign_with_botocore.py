"""Signs GetCallerIdentity as a Python workload would, and prints the login's credential fields."""

import json
import sys

from botocore.auth import SigV4Auth, SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

PARAMETERS = "Action=GetCallerIdentity&Version=2011-06-15"

job = json.loads(sys.argv[1])
credentials = Credentials(job["accessKeyId"], job["secretAccessKey"], job.get("sessionToken"))
headers = {"X-CV-Audience": job["audience"]}
fields = {}

if job["form"] == "signed POST":
    headers["Content-Type"] = "application/x-www-form-urlencoded; charset=utf-8"
    request = AWSRequest(method="POST", url=f"{job['endpoint']}/", data=PARAMETERS, headers=headers)
    fields = {"aws_signed_method": "POST", "aws_signed_body": PARAMETERS}
else:
    request = AWSRequest(method="GET", url=f"{job['endpoint']}/?{PARAMETERS}", headers=headers)

signer = SigV4QueryAuth if job["form"] == "presigned GET" else SigV4Auth
signer(credentials, "sts", job["region"]).add_auth(request)

print(json.dumps({"aws_signed_url": str(request.url), "aws_signed_headers": dict(request.headers), **fields}))
