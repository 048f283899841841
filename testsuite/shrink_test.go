package testsuite

import (
	"fmt"
	"testing"

	"github.com/xbroker/xbroker/client"
)

func TestTheStoreShrinksWhileAPublisherGoesOn(t *testing.T) {
	const bulkBytes, smallBytes = 32 << 20, 4 << 20
	s := newLoadSite(t).start()
	writer := s.dial("writer")
	for n := range bulkBytes >> 20 {
		must(writer.Publish(s.ctx, fmt.Sprint("bulk", n), make([]byte, 1<<20), client.Persistent()))
	}
	s.eventually("the file has grown", func() bool { return s.fileBytes("xbroker.db") > bulkBytes/2 })

	// From the erase on, the store has no pause.
	must(writer.Erase(s.ctx, client.XPath("//key[starts-with(@oid,'bulk')]")))
	for s.fileBytes("xbroker.db") > smallBytes {
		if _, err := writer.Publish(s.ctx, "tick", nil, client.Persistent()); err != nil {
			t.Fatalf("the file still has %d bytes: %v", s.fileBytes("xbroker.db"), err)
		}
	}
}
