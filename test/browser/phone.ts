import type { Page } from 'playwright-core';

export const PHONE = { width: 375, height: 620 };

/** Those of the elements that are not wholly on the screen, and the page itself if it has to be scrolled. */
export function cutOff(page: Page, selector: string): Promise<string[]> {
  return page.locator(selector).evaluateAll((elements) => {
    if (elements.length === 0) throw new Error('Nothing matches the selector.');
    const outside = elements.filter((element) => {
      const { top, right, bottom, left } = element.getBoundingClientRect();
      return top < 0 || left < 0 || bottom > innerHeight || right > innerWidth;
    });
    const { scrollWidth, scrollHeight } = document.documentElement;
    const scrolls = scrollWidth > innerWidth || scrollHeight > innerHeight;
    return [...outside.map((element) => element.outerHTML), ...(scrolls ? ['the page'] : [])];
  });
}
