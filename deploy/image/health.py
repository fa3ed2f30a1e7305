"""Exits with 0 if the worker in this container answers the standard gRPC health check, without TLS."""

import os
import sys

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

address = f"127.0.0.1:{os.environ['NASHFLOCK_PORT']}"
with grpc.insecure_channel(address, options=[("grpc.enable_http_proxy", 0)]) as channel:
    try:
        reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=5)
    except grpc.RpcError as error:
        sys.exit(f"No worker answers at {address}: {error.code().name}")
sys.exit(0 if reply.status == health_pb2.HealthCheckResponse.SERVING else "The worker is not serving.")
