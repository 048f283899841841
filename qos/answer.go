package qos

import (
	"strconv"

	"github.com/xbroker/xbroker/qos/xmltext"
)

// OK is the answer that only says "done".
const OK = "<qos><state id='OK'/></qos>"

// StateXML returns an answer that holds only a state.
func StateXML(id string) string { return startQoS().Start("state").Attr("id", id).String() }

// Operation is the kind of request that an [Answer] belongs to.
type Operation string

// The operations, by the element that marks their answers.
const (
	Published    Operation = "isPublish"
	Subscribed   Operation = "isSubscribe"
	UnSubscribed Operation = "isUnSubscribe"
	Erased       Operation = "isErase"
)

// Answer is the return QoS of a publish, subscribe, unSubscribe or erase.
type Answer struct {
	To    Operation
	State State
	// OID is set by publish and erase.
	OID string
	// Received identifies a published message: its arrival in Unix nanoseconds.
	Received int64
	// SubscriptionID is set by subscribe and unSubscribe.
	SubscriptionID string
	Properties     Properties
}

// XML returns the answer as a document.
func (a Answer) XML() string { return string(a.AppendXML(make([]byte, 0, 128))) }

// AppendXML appends the answer as a document.
func (a Answer) AppendXML(dst []byte) []byte {
	dst = append(dst, "<qos>"...)
	if a.State != (State{}) || len(a.Properties) > 0 {
		b := xmltext.Onto(dst)
		a.State.write(b)
		a.Properties.write(b, propertyTag)
		dst = b.Bytes()
	}
	if a.OID != "" {
		dst = append(dst, "<key oid='"...)
		dst = xmltext.AppendAttr(dst, a.OID)
		dst = append(dst, "'/>"...)
	}
	dst = appendSubscription(dst, a.SubscriptionID)
	if a.Received != 0 {
		dst = appendReceived(dst, a.Received)
	}
	if a.To != "" {
		dst = append(dst, '<')
		dst = append(dst, a.To...)
		dst = append(dst, "/>"...)
	}
	return append(dst, "</qos>"...)
}

func appendSubscription(dst []byte, id string) []byte {
	if id == "" {
		return dst
	}
	dst = append(dst, "<subscribe id='"...)
	dst = xmltext.AppendAttr(dst, id)
	return append(dst, "'/>"...)
}

func appendReceived(dst []byte, nanos int64) []byte {
	dst = append(dst, "<rcvTimestamp nanos='"...)
	dst = strconv.AppendInt(dst, nanos, 10)
	return append(dst, "'/>"...)
}

// Answer reads a return QoS.
func (r *Reader) Answer(text string) (Answer, error) {
	var a Answer
	root, err := r.qos(text)
	if err != nil {
		return a, err
	}
	defer root.release()
	for name, e := range root.children {
		switch name {
		case "state":
			a.State = readState(e)
		case "key":
			a.OID = e.attr("oid")
		case "rcvtimestamp":
			e.setInt("nanos", &a.Received, nil)
		case "subscribe":
			a.SubscriptionID = e.attr("id")
		case "clientproperty":
			a.Properties.read(e)
		case "ispublish", "issubscribe", "isunsubscribe", "iserase":
			a.To = Operation(e.Tag)
		}
	}
	return a, nil
}

// PingError returns an error if a client's answer to a ping is a QoS whose
// state is not OK. Any other text passes.
func (r *Reader) PingError(answer string) error {
	a, err := r.Answer(answer)
	id := a.State.ID
	isBadState := id != "" && id != StateOK
	if err == nil && isBadState {
		return ErrCallbackUnavailable.Errorf("the callback answered a ping with the state %.40q", id)
	}
	return nil
}
