"""A writer that knows only XML-RPC, and goes to the next node when it cannot reach one."""

import http.client
import itertools
import sys
import time
import xmlrpc.client

writer, nodes = sys.argv[1], itertools.cycle(sys.argv[2:])
broker = xmlrpc.client.ServerProxy(next(nodes))
secret = broker.authenticate.login("script/1", "", "<qos/>", "")
print("joined", writer, flush=True)
sys.stdin.readline()
n = 1
while True:
    try:
        broker.xmlBlaster.publish(secret, "<key oid='count'/>", f"{writer} {n}", "<qos><persistent/></qos>")
        print("acknowledged", writer, n, flush=True)
        n += 1
    except (OSError, http.client.HTTPException, xmlrpc.client.Error) as error:
        print("doubted", writer, n, repr(error), flush=True)
        broker = xmlrpc.client.ServerProxy(next(nodes))
    time.sleep(0.02)
