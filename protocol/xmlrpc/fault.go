package xmlrpc

import (
	"net/http"

	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

// The codes of a fault. The Java client throws one of 4xx to its application, and reconnects on any other.
// PHP takes 0 for success.
const (
	misuseFault = 400
	otherFault  = 99
)

func faultOf(err error, method string) *rpcwire.Fault {
	e := qos.AsError(err, qos.ErrInternal)
	fault := &rpcwire.Fault{Code: otherFault, Text: e.Exception(method)}
	if e.Code.Within(qos.ErrUser) && !e.Code.Within(qos.ErrAuthentication) {
		fault.Code = misuseFault
	}
	return fault
}

// Refuse answers a call with a fault, without reading it.
func Refuse(w http.ResponseWriter, cause error) {
	w.Header()["Content-Type"] = contentType
	_, _ = w.Write(rpcwire.AppendFault(nil, faultOf(cause, ""))) // fails only if the client has gone
}
