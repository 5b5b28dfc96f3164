import type { PromptState, ScreenState } from './state.ts';

export function openPrompt(state: ScreenState, prompt: PromptState): ScreenState {
  return { ...state, prompt };
}

export function editPrompt(state: ScreenState, text: string, remark?: string): ScreenState {
  return state.prompt ? { ...state, prompt: { ...state.prompt, text, remark } } : state;
}

export function closePrompt(state: ScreenState): ScreenState {
  return { ...state, prompt: undefined };
}
