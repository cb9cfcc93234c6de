from tests.s3.endpoint import client

S3_KEYS = {"COLDSPIN_S3_ACCESS_KEY": "key", "COLDSPIN_S3_SECRET_KEY": "secret"}


def s3_client(daemon):
    return client(daemon, aws_access_key_id="key", aws_secret_access_key="secret")


def start_with_a_bucket(start_daemon, *flags, env=None):
    daemon = start_daemon("--code", "rs-4-2", "--s3-port", 0, *flags, env=S3_KEYS | (env or {}))
    s3 = s3_client(daemon)
    s3.create_bucket(Bucket="pail")
    s3.put_object(Bucket="pail", Key="top", Body=b"1", Metadata={"private": "yes"})
    upload = {"Bucket": "pail", "Key": "in/parts"}
    upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
    part = {"PartNumber": 1, "ETag": s3.upload_part(**upload, PartNumber=1, Body=b"22")["ETag"]}
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": [part]})
    return daemon, s3
