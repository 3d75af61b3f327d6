package main

import (
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
)

type TeamRoleBinding struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`
	Spec              Spec   `json:"spec,omitempty"`
	Status            Status `json:"status,omitzero"`
}

type Spec struct {
	TeamRoleRef      string          `json:"teamRoleRef,omitempty"`
	TeamRef          string          `json:"teamRef,omitempty"`
	TeamRefs         []string        `json:"teamRefs,omitempty"`
	Usernames        []string        `json:"usernames,omitempty"`
	ClusterSelector  ClusterSelector `json:"clusterSelector,omitzero"`
	Namespaces       []string        `json:"namespaces,omitempty"`
	CreateNamespaces bool            `json:"createNamespaces,omitempty"`
}

type ClusterSelector struct {
	ClusterName   string                `json:"clusterName,omitempty"`
	LabelSelector *metav1.LabelSelector `json:"labelSelector,omitempty"`
}

type Status struct {
	StatusConditions struct {
		Conditions []metav1.Condition `json:"conditions,omitempty"`
	} `json:"statusConditions,omitzero"`
	Clusters []struct {
		ClusterName string           `json:"clusterName"`
		Condition   metav1.Condition `json:"condition"`
	} `json:"clusters,omitempty"`
}

func (in *TeamRoleBinding) DeepCopyObject() runtime.Object {
	out := *in
	in.ObjectMeta.DeepCopyInto(&out.ObjectMeta)
	out.Spec.TeamRefs = slices.Clone(in.Spec.TeamRefs)
	out.Spec.Usernames = slices.Clone(in.Spec.Usernames)
	out.Spec.Namespaces = slices.Clone(in.Spec.Namespaces)
	out.Spec.ClusterSelector.LabelSelector = in.Spec.ClusterSelector.LabelSelector.DeepCopy()
	out.Status.StatusConditions.Conditions = slices.Clone(in.Status.StatusConditions.Conditions)
	out.Status.Clusters = slices.Clone(in.Status.Clusters)
	return &out
}
