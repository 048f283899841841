"""A writer that knows only XML-RPC, and goes to the next node when it cannot reach one."""

import itertools
import sys
import time
import xmlrpc.client


class Watched(xmlrpc.client.Transport):
    """Tells of each broken request, since the library sends it again without a word."""

    def single_request(self, *args):
        try:
            return super().single_request(*args)
        except Exception as error:
            print("doubted", writer, n, repr(error), flush=True)
            raise


n = 1
writer, nodes = sys.argv[1], itertools.cycle(sys.argv[2:])
broker = xmlrpc.client.ServerProxy(next(nodes), Watched())
secret = broker.authenticate.login("script/1", "", "<qos/>", "")
print("joined", writer, flush=True)
sys.stdin.readline()
while True:
    try:
        broker.xmlBlaster.publish(secret, "<key oid='count'/>", f"{writer} {n}", "<qos><persistent/></qos>")
        print("acknowledged", writer, n, flush=True)
        n += 1
    except Exception:  # which the transport has told of
        broker = xmlrpc.client.ServerProxy(next(nodes), Watched())
    time.sleep(0.02)
