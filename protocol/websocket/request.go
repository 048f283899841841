package websocket

import (
	"encoding/json"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// request is a message of the client. It is a call or, without a method, the answer to a call of the broker.
type request struct {
	ID     json.RawMessage `json:"id"`
	Method string          `json:"method"`
	Params params          `json:"params"`
	// Repeat is set if the call has been sent before.
	Repeat bool     `json:"repeat"`
	Error  *failure `json:"error"`
	// Rejected narrows the error of an answer down to some of the updates.
	Rejected []rejection `json:"rejected"`
	size     int
}

// rejection is why a client has not taken the update at an index of the call.
type rejection struct {
	Index   int    `json:"index"`
	Message string `json:"message"`
}

// call returns the name by which a cluster remembers the request.
func (r *request) call() broker.Call { return broker.Call{ID: string(r.ID), IsRepeat: r.Repeat} }

// verdict returns how the client has taken the call that it answers.
func (r *request) verdict() error {
	if r.Error == nil {
		return nil
	}
	if len(r.Rejected) == 0 {
		return rejectedFor(r.Error.Message)
	}
	rejections := make(callback.Rejections)
	for _, rejected := range r.Rejected {
		rejections[rejected.Index] = rejectedFor(rejected.Message)
	}
	return rejections
}

func rejectedFor(reason string) error { return qos.ErrUpdate.Errorf("%.1000s", reason) }
