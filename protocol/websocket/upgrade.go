package websocket

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"

	"github.com/coder/websocket"

	"github.com/xbroker/xbroker/broker"
)

// Upgrade turns a request into a WebSocket.
func (s *Server) Upgrade(w http.ResponseWriter, r *http.Request, visitor Visitor) {
	taken := &hijacker{ResponseWriter: w}
	options := &websocket.AcceptOptions{InsecureSkipVerify: true} // the caller has verified the origin
	ws, err := websocket.Accept(taken, r, options)
	if err != nil {
		return // Accept has answered
	}
	ws.SetReadLimit(-1) // the connection has its own
	s.open(&socket{Conn: taken.conn, ws: ws}, r, broker.OverWebSocket, visitor)
}

// hijacker keeps the connection that the upgrade takes, for its deadlines.
type hijacker struct {
	http.ResponseWriter
	conn net.Conn
}

func (h *hijacker) Hijack() (_ net.Conn, buffers *bufio.ReadWriter, err error) {
	h.conn, buffers, err = http.NewResponseController(h.ResponseWriter).Hijack()
	return withoutEOF{h.conn}, buffers, err
}

// withoutEOF reports the end of a connection as a failure. The library would take an EOF within a message
// for the end of that message.
type withoutEOF struct{ net.Conn }

func (c withoutEOF) Read(dst []byte) (int, error) {
	n, err := c.Conn.Read(dst)
	if errors.Is(err, io.EOF) {
		err = net.ErrClosed
	}
	return n, err
}

// socket is a WebSocket as a transport. Close closes the connection below, and so never waits.
type socket struct {
	net.Conn
	ws *websocket.Conn
	// unfinished is the message whose line has been written in part.
	unfinished io.WriteCloser
}

func (s *socket) next() (io.Reader, error) {
	_, reader, err := s.ws.Reader(context.Background())
	if websocket.CloseStatus(err) != -1 {
		err = io.EOF
	}
	return reader, err
}

// Write sends each line as a message. The last line may go on in the next write.
func (s *socket) Write(lines []byte) (int, error) {
	for line := range bytes.Lines(lines) {
		text, isEnd := bytes.CutSuffix(line, []byte("\n"))
		if err := s.writeText(text, isEnd); err != nil {
			return 0, err
		}
	}
	return len(lines), nil
}

// writeText writes a message, or a part of one.
func (s *socket) writeText(text []byte, isEnd bool) error {
	if s.unfinished == nil && isEnd {
		return s.ws.Write(context.Background(), websocket.MessageText, text)
	}
	if s.unfinished == nil {
		message, err := s.ws.Writer(context.Background(), websocket.MessageText)
		if err != nil {
			return err
		}
		s.unfinished = message
	}
	message := s.unfinished
	if _, err := message.Write(text); err != nil {
		return err
	}
	if !isEnd {
		return nil
	}
	s.unfinished = nil
	return message.Close()
}

func (s *socket) CloseWrite() error { return s.ws.Close(websocket.StatusNormalClosure, "") }
