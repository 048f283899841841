package protocol_test

import (
	"context"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/protocol"
)

func TestAPanicEndsOnlyItsConnection(t *testing.T) {
	var log strings.Builder
	service := protocol.Handle(slog.New(slog.NewTextHandler(&log, nil)), func(context.Context, net.Conn) {
		panic("a slip")
	})
	near, far := net.Pipe()
	service.Open(far)
	if _, err := io.ReadAll(near); err != nil {
		t.Errorf("the connection ends with %v", err)
	}
	service.Shutdown(t.Context())
	if !strings.Contains(log.String(), "a slip") {
		t.Errorf("the log lacks the cause: %q", log.String())
	}
}
