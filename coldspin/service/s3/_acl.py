"""Access control lists. There is only one, the private one: rights come from the keys."""

from starlette.responses import Response

from coldspin.service.s3 import _xml
from coldspin.service.s3._body import optional_xml
from coldspin.service.s3._call import Call
from coldspin.service.s3._errors import S3Error, not_implemented

OWNER = {"ID": "coldspin", "DisplayName": "coldspin"}
GRANT_ALL = "x-amz-grant-full-control"

_GRANTEE = 'Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="CanonicalUser"'


async def get_acl(call: Call) -> Response:
    await call.find_target()
    grant = {_GRANTEE: OWNER, "Permission": "FULL_CONTROL"}
    fields = {"Owner": OWNER, "AccessControlList": {"Grant": grant}}
    return _xml.document("AccessControlPolicy", fields)


async def put_acl(call: Call) -> Response:
    """A header that asks for any ACL but the private one has been refused already."""
    await call.find_target()
    policy = await optional_xml(call, "AccessControlPolicy")
    if policy is None and not (call.headers.get("x-amz-acl") or call.headers.get(GRANT_ALL)):
        raise S3Error("InvalidRequest", "give an ACL, in x-amz-acl or in the body")
    if policy is not None:
        _xml.children(policy, ("Owner", "AccessControlList"))
        grants = {
            (grant.findtext("Grantee/ID"), grant.findtext("Permission"))
            for grant in policy.iterfind("AccessControlList/*")
        }
        is_ours = policy.findtext("Owner/ID", OWNER["ID"]) == OWNER["ID"]
        if not is_ours or grants != {(OWNER["ID"], "FULL_CONTROL")}:
            raise not_implemented("any ACL but the private one")
    return Response()
