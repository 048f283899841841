package xmlrpc

import (
	"cmp"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

// submit publishes a key, a content and a QoS.
func (r *request) submit(s *broker.Session, parts arguments) (broker.Receipt, error) {
	call := r.nextCall()
	content, isBytes := parts[1].([]byte)
	if !isBytes {
		content = []byte(parts.text(1))
	}
	unit, err := r.Broker.Reader().Unit(parts.text(0), content, parts.text(2))
	if err != nil {
		return broker.Receipt{}, err
	}
	return s.For(call).Submit(unit)
}

func publish(r *request, s *broker.Session, args arguments) (any, error) {
	receipt, err := r.submit(s, args)
	if err != nil {
		return nil, err
	}
	return receipt.XML(), receipt.Wait()
}

func publishUnit(r *request, s *broker.Session, args arguments) (any, error) {
	return publish(r, s, args[0].([]any))
}

func publishArr(r *request, s *broker.Session, args arguments) (any, error) {
	answers, last := []any{}, broker.Receipt{}
	for _, unit := range args[0].([]any) {
		receipt, err := r.submit(s, unit.([]any))
		if err != nil {
			return nil, cmp.Or(last.Wait(), err) // a refusal vouches for those before it
		}
		if answers = append(answers, receipt.XML()); receipt.IsPending() {
			last = receipt
		}
	}
	return answers, last.Wait()
}

func publishOneway(r *request, s *broker.Session, args arguments) (any, error) {
	var last broker.Receipt
	for _, unit := range args[0].([]any) {
		receipt, err := r.submit(s, unit.([]any))
		if r.Broker.Withholds(err) {
			return nil, err
		}
		if err != nil {
			r.Broker.Logger().Debug("a oneway message is refused", "session", s.Name(), "cause", err)
		} else if receipt.IsPending() {
			last = receipt
		}
	}
	// The wait keeps the publisher from outrunning the disk. Its error is not reported either.
	if err := last.Wait(); r.Broker.Withholds(err) {
		return nil, err
	}
	return "", nil
}

// withQuery reads a query key and a QoS, and runs an operation on them.
func withQuery[Q, R any](r *request, args arguments, read func(string) (Q, error), run func(qos.Query, Q) (R, error)) (none R, err error) {
	query, err := r.Broker.Reader().Query(args.text(0))
	if err != nil {
		return none, err
	}
	options, err := read(args.text(1))
	if err != nil {
		return none, err
	}
	return run(query, options)
}

func subscribe(r *request, s *broker.Session, args arguments) (any, error) {
	answer, err := withQuery(r, args, r.Broker.Reader().Subscribe, s.For(r.nextCall()).Subscribe)
	return answer.XML(), err
}

func unSubscribe(r *request, s *broker.Session, args arguments) (any, error) {
	return answerList(withQuery(r, args, r.Broker.Reader().UnSubscribe, s.For(r.nextCall()).UnSubscribe))
}

func erase(r *request, s *broker.Session, args arguments) (any, error) {
	return answerList(withQuery(r, args, r.Broker.Reader().Erase, s.For(r.nextCall()).Erase))
}

func get(r *request, s *broker.Session, args arguments) (any, error) {
	updates, err := withQuery(r, args, r.Broker.Reader().Get, func(query qos.Query, options qos.Get) ([]qos.Update, error) {
		return s.For(r.nextCall()).Get(r.ctx, query, options)
	})
	return unitList(updates, len(args) > 2 && args.text(2) == "true"), err
}

func answerList(answers []qos.Answer, err error) (any, error) {
	list := make([]any, len(answers))
	for i, answer := range answers {
		list[i] = answer.XML()
	}
	return list, err
}

func unitList(updates []qos.Update, asString bool) []any {
	list := make([]any, len(updates))
	for i := range updates {
		list[i] = unitOf(&updates[i], asString)
	}
	return list
}

func unitOf(u *qos.Update, asString bool) []any {
	return []any{u.KeyXML(), rpcwire.Content(u.Body(), asString), u.QoSXML()}
}
