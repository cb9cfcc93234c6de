"""Nothing that botocore's model lets a client ask for is ignored."""

import botocore.session
import pytest

from tests.s3.endpoint import begin, code_of, contents, plain_http, refused, signed_request

SUPPORTED = {
    *("ListBuckets", "CreateBucket", "HeadBucket", "DeleteBucket", "GetBucketLocation"),
    *("GetBucketVersioning", "ListObjects", "ListObjectsV2", "ListObjectVersions"),
    *("PutObject", "GetObject", "HeadObject", "CopyObject", "DeleteObject", "DeleteObjects"),
    *("GetObjectAttributes", "RestoreObject", "CreateMultipartUpload", "UploadPart"),
    *("UploadPartCopy", "ListParts", "ListMultipartUploads", "CompleteMultipartUpload"),
    *("AbortMultipartUpload", "GetBucketLifecycle", "GetBucketLifecycleConfiguration"),
    *("PutBucketLifecycle", "PutBucketLifecycleConfiguration", "DeleteBucketLifecycle"),
    "ListObjectAnnotations",
    *(f"{verb}{what}Acl" for verb in ("Get", "Put") for what in ("Bucket", "Object")),
    *(f"{verb}{what}Tagging" for verb in ("Get", "Put", "Delete") for what in ("Bucket", "Object")),
}
# On the wire this is ListBuckets, sent to another endpoint.
LOOK_ALIKES = {"ListDirectoryBuckets"}
UNSUPPORTED_WORDS = (
    *("encryption", "object-lock", "grant", "website", "mfa", "governance", "request-payer"),
    *("write-offset", "annotation-directive", "namespace", "initiated-time", "transition"),
    *("versionid", "acl", "ownership", "bucket-owner"),
)


@pytest.fixture
def send(daemon, s3, bucket):
    """Sends a bare request for an operation. All of them together must change nothing."""
    s3.put_object(Bucket=bucket, Key="key", Body=b"kept")
    upload, _ = begin(s3, bucket, [])

    def send(operation, query="", headers=None):
        path, _, mark = operation.http["requestUri"].partition("?")
        required = {
            "UploadId": f"uploadId={upload['UploadId']}",
            "PartNumber": "partNumber=1",
            "AnnotationName": "annotationName=a",
        }
        names = operation.input_shape.required_members if operation.input_shape else ()
        pairs = filter(None, [mark, query, *map(required.get, names)])
        copy = {"x-amz-copy-source": f"{bucket}/key"} if "CopySource" in names else {}
        target = path.replace("{Bucket}", bucket).replace("{Key+}", "key") + "?" + "&".join(pairs)
        return signed_request(daemon, operation.http["method"], target, b"", copy | (headers or {}))

    yield send
    assert contents(s3, bucket) == {"key": b"kept"}
    assert "Parts" not in s3.list_parts(**upload)


@pytest.fixture(scope="module")
def model():
    """Not a client's, which edits the paths in its own."""
    return botocore.session.Session().get_service_model("s3")


def test_every_other_operation_is_not_implemented(model, send):
    others = set(model.operation_names) - SUPPORTED - LOOK_ALIKES
    assert {"PutBucketVersioning", "PutObjectRetention", "PutBucketPolicy"} < others
    assert [
        each.name for each in map(model.operation_model, others) if send(each).status_code != 501
    ] == []


def test_every_unsupported_option_is_not_implemented(model, send):
    statuses = {}
    for operation in map(model.operation_model, SUPPORTED):
        for member in operation.input_shape.members.values():
            place, name = (member.serialization.get(key, "") for key in ("location", "name"))
            if place and any(word in name.lower() for word in UNSUPPORTED_WORDS):
                options = {"headers": {name: "1"}} if place == "header" else {"query": f"{name}=1"}
                statuses[operation.name, name] = send(operation, **options).status_code
    assert statuses["PutObject", "x-amz-server-side-encryption"] == 501
    assert {where: status for where, status in statuses.items() if status != 501} == {}


@pytest.mark.parametrize(
    ("name", "options", "code"),
    [
        ("UploadPart", {"headers": {"If-None-Match": "*"}}, "NotImplemented"),
        ("DeleteObjectTagging", {"headers": {"If-Match": '"tag"'}}, "NotImplemented"),
        ("AbortMultipartUpload", {"headers": {"If-Match": '"tag"'}}, "NotImplemented"),
        ("DeleteObject", {"headers": {"Range": "bytes=0-1"}}, "NotImplemented"),
        ("DeleteObject", {"headers": {"If-Modified-Since": "1 Jan 2999 0:00"}}, "NotImplemented"),
        ("PutObject", {"headers": {"Content-Range": "bytes 0-1/4"}}, "NotImplemented"),
        ("PutObject", {"headers": {"x-amz-sdk-checksum-algorithm": "CRC8"}}, "NotImplemented"),
        ("CopyObject", {"headers": {"x-amz-checksum-crc32": "AAAAAQ=="}}, "BadDigest"),
        ("ListObjects", {"query": "start-after=key"}, "NotImplemented"),
        ("ListObjectsV2", {"query": "marker=key"}, "NotImplemented"),
        ("ListObjects", {"query": "prefix=a&prefix=b"}, "InvalidArgument"),
    ],
)
def test_an_option_of_another_operation_is_refused(model, send, name, options, code):
    assert code_of(send(model.operation_model(name), **options)) == code


def test_a_body_that_would_be_dropped_is_refused(daemon, s3, bucket):
    response = signed_request(daemon, "POST", f"/{bucket}/key?uploads", b"data")
    assert code_of(response) == "InvalidArgument"
    s3.put_object(Bucket=bucket, Key="key")
    with refused("NotImplemented"):
        s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "key", "VersionId": "1"}]})


def test_a_form_upload_is_not_implemented(s3, bucket):
    form = s3.generate_presigned_post(bucket, "key")
    with plain_http() as http:
        response = http.post(form["url"], data=form["fields"], files={"file": b"data"})
    assert (code_of(response), contents(s3, bucket)) == ("NotImplemented", {})


# These ask for what happens anyway.
MOOT_VALUES = {
    "x-amz-acl": ["private", "bucket-owner-full-control", "bucket-owner-read"],
    "x-amz-bucket-namespace": ["global"],
    "x-amz-bucket-object-lock-enabled": ["false", "False", "FALSE"],
    "x-amz-bypass-governance-retention": ["true", "false", "True"],
    "x-amz-expected-bucket-owner": ["coldspin"],
    "x-amz-source-expected-bucket-owner": ["coldspin"],
    "x-amz-grant-full-control": ["id=coldspin", 'id="coldspin"'],
    "x-amz-object-annotation-directive": ["COPY", "EXCLUDE"],
    "x-amz-object-lock-event-hold": ["OFF"],
    "x-amz-object-lock-legal-hold": ["OFF"],
    "x-amz-object-ownership": ["BucketOwnerEnforced", "BucketOwnerPreferred", "ObjectWriter"],
    "x-amz-request-payer": ["requester"],
    "x-amz-server-side-encryption-bucket-key-enabled": ["false"],
    "x-amz-transition-default-minimum-object-size": [
        "varies_by_storage_class",
        "all_storage_classes_128K",
    ],
}


def test_an_option_is_accepted_exactly_if_it_asks_for_nothing_more(model, daemon, s3, bucket):
    s3.put_object(Bucket=bucket, Key="key", Body=b"kept")
    choices = {}
    for operation in map(model.operation_model, SUPPORTED):
        for member in operation.input_shape.members.values():
            name = member.serialization.get("name", "").lower()
            if name.startswith("x-amz-") and any(word in name for word in UNSUPPORTED_WORDS):
                words = ["true", "false"] if member.type_name == "boolean" else []
                choices.setdefault(name, {""}).update(words, member.metadata.get("enum", ()))
    for name in choices.keys() | MOOT_VALUES.keys():
        moot = {"", *MOOT_VALUES.get(name, ())}
        for value in moot.union(choices.get(name, ())):
            headers = {"x-amz-copy-source": f"{bucket}/key", name: value}
            status = signed_request(daemon, "PUT", f"/{bucket}/copy", headers=headers).status_code
            assert status == (200 if value in moot else 501), (name, value)


def test_options_that_change_nothing_leave_the_operation_as_it_is(s3, bucket):
    at = {"Bucket": bucket, "Key": "key", "RequestPayer": "requester"}
    s3.put_object(**at, Body=b"kept", ContentType="x/y", ObjectLockLegalHoldStatus="OFF")
    s3.put_object_acl(**at, GrantFullControl="id=coldspin")
    s3.copy_object(**at, CopySource=f"{bucket}/key", MetadataDirective="", TaggingDirective="")
    assert s3.head_object(**at)["ContentType"] == "x/y"
    (listed,) = s3.list_objects_v2(Bucket=bucket, OptionalObjectAttributes=[""])["Contents"]
    assert "RestoreStatus" not in listed
    batch = {"Objects": [{"Key": "key"}]}
    s3.delete_objects(Bucket=bucket, Delete=batch, BypassGovernanceRetention=True)
    assert contents(s3, bucket) == {}
